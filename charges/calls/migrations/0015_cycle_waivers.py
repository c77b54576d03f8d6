import django.db.models.deletion
import margin_admin.fields
from django.db import migrations, models


class Migration(migrations.Migration):

    dependencies = [
        ('calls', '0014_lateness_so_far'),
        ('members', '0003_bank_account'),
        ('parameters', '0001_initial'),
        ('runs', '0008_explained_suspects'),
    ]

    operations = [
        migrations.AlterField(
            model_name='relief',
            name='call',
            field=models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='reliefs', to='calls.call'),
        ),
        migrations.CreateModel(
            name='CycleWaiver',
            fields=[
                ('relief', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, primary_key=True, related_name='terms', serialize=False, to='calls.relief')),
                ('division', models.CharField(choices=[('GSD', 'GSD'), ('MBSD', 'MBSD'), ('NSCC', 'NSCC')], max_length=4)),
                ('component', models.CharField(max_length=40)),
                ('share', models.FloatField()),
                ('effective', models.DateField()),
                ('until', models.DateField()),
                ('accounts', models.ManyToManyField(help_text='None is every account.', related_name='+', to='members.account')),
                ('version', models.OneToOneField(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='waiver', to='parameters.scheduleversion')),
            ],
        ),
        migrations.CreateModel(
            name='Waived',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('amount', margin_admin.fields.MoneyField()),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('run', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='runs.run')),
                ('waiver', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='waived', to='calls.cyclewaiver')),
            ],
        ),
    ]
